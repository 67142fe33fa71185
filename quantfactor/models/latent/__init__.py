"""What the models that need no characteristics share: their data, their result and their rolling study."""
