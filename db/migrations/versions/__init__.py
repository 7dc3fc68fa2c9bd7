"""One module per revision, named rNNNN_subject. A released one never changes."""
