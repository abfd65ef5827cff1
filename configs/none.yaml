# Changes nothing: for converting or cutting a file.
stages: []
