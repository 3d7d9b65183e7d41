"""The store, beside other embedded databases."""
