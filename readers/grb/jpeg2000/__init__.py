"""A JPEG 2000 decoder (ITU-T T.800) for the profile that GRB is sent in. Start reading at `choice`."""
