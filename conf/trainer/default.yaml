# Training ends at whichever of these comes first.
max_epochs: null
max_steps: null
# With neither set, these take their place.
default_epochs: 15
default_steps: 600
least_steps: 120 # with few trials, it takes more than default_epochs to reach these
precision: 32-true # or bf16-mixed, 16-mixed
# Add any other argument of Lightning's Trainer, as in +trainer.gradient_clip_val=1
