"""What `model.json` holds for each kind of model, and how it is applied to new rows."""
