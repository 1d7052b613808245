"""`ratemaking init`: a first study, drafted from the user's own files."""
