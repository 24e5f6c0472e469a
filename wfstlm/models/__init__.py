"""A folder for each long-span or adapting model."""
