# The networks offline and online, for docs/online.md:
#   eegshift compare benchmarks/online.yaml -o outputs/online data=files data.path=IV2B 'data.sessions=[4,5]'
data:
  Offline: protocol=loso
  Online: protocol=online
rows:
  EEGNet: method=source_only
  DANN: method=dann
  MSDAN: method=msdan
  WDAN: method=wdan
  MTDANN: method=mtdann
  DCJNN: method=dcjnn
reference: EEGNet
seeds: [0]
common: data.quality=false
