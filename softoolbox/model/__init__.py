"""What a problem is made of: plants, uncertainty, structures and goals. It knows no method."""
