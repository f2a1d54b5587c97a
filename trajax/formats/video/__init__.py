"""The output of video trackers: boxes in pixels, and their way onto the ground."""
