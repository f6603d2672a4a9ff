"""The frames of MP3, FLAC and Ogg files, which tell a recording's real length when its header does not.

libsndfile stops at the length that a header states or that it estimates, and at the end of the first of several joined
files. So each module here divides a file into parts, each of which libsndfile decodes to its end.
"""
