"""Interactive panels for notebooks: the explorer, the stepper and sliders on a function."""
