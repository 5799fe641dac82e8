"""What the trial and its sites lack before the first patient, and the alarm for a vacant role."""
