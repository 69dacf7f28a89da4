# Any class of torch.optim.lr_scheduler by name, with its arguments beside it.
name: ${regime.scheduler} # auto is cosine, unless optimizer.anneal is on
