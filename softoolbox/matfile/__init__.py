"""Read MATLAB and Octave files: their variables, models and plants."""
