"""What the models that need no characteristics share: settings, preparation, results and the study."""
