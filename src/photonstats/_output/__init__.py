"""Text, pictures and files from plain arrays with named axes. Knows nothing of the physics."""
