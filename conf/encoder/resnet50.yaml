_target_: eegshift.encoders.ResNet50
checkpoint: microsoft/resnet-50 # a Hugging Face name or a folder; null for random weights
frozen: false
grid: null # pool the final maps to [rows, columns]
image_size: 224
