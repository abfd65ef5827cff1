"""Reading and writing files, cameras and streams. The only package that imports av."""
