"""What the models that regress each period on functions of the characteristics share."""
