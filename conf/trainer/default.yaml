# Training ends at whichever of these comes first.
max_epochs: null
max_steps: null
# With neither set, these take their place.
default_epochs: 30
default_steps: 600
precision: 32-true # or bf16-mixed, 16-mixed
