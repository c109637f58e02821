"""The page in the browser: files or a live road fill a store on disk, and a server gives out what is in view."""
