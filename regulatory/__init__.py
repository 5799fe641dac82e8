"""Each site's regulatory file: approvals, delegation, training and activation."""
