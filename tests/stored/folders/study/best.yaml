# Evaluate these settings with: python train.py --from THIS_FILE
trial: 0
objective: 1.0
overrides:
- method=csp_lda
- data=files
- data.path='made-up'
- data.note='Simulated.'
- targets=[a]
- data.window=[0.2,1.2]
