"""What a recipe is, and the parts that it can name."""
