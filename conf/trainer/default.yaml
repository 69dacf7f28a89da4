# Training ends at whichever of these comes first.
max_epochs: null
max_steps: null
# With neither set, these take their place.
default_epochs: ${regime.epochs}
default_steps: ${regime.steps}
least_steps: ${regime.least_steps} # with few trials, it takes more than default_epochs to reach these
precision: 32-true # or bf16-mixed, 16-mixed
# Add any other argument of Lightning's Trainer, as in +trainer.gradient_clip_val=1
