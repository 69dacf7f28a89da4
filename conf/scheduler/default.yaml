# Any class of torch.optim.lr_scheduler by name, with its arguments beside it.
name: auto # auto is cosine, unless optimizer.anneal is on
