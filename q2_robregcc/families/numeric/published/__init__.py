"""The steps of Mishra and Müller's procedure."""
