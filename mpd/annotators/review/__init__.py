"""The page on which people check the questions and the images."""
