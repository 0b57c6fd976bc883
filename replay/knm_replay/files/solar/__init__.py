"""Makes a solar plant's recorded streams into what its model needs: regular rows of an output."""
