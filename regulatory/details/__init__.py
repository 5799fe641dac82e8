"""What individual safety reports say about the sponsor, the sites and their devices."""
