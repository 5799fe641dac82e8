"""The pages that every trial has: home, signing in, accounts and sites."""
