rows:
  Pretrained, on the 2b copy: method=pretrained
seeds: [0]
