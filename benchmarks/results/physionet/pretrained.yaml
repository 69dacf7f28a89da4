# Nobody else is loaded, so that no source is someone whom the weights learnt from.
data:
  PhysioNet 41-60: data.subjects=[41,42,43,44,45,46,47,48,49,50,51,52,53,54,55,56,57,58,59,60]
rows:
  Pretrained, on 21 motor channels: method=pretrained
  On F3 Fz F4 C3 Cz C4 P3 Pz P4: method=pretrained data.channels=[F3,Fz,F4,C3,Cz,C4,P3,Pz,P4]
  On OpenBCI's 8 channels: method=pretrained data.channels=[Fp1,Fp2,C3,C4,P7,P8,O1,O2]
  On C3 Cz C4: method=pretrained data.channels=[C3,Cz,C4]
  On C3 C4: method=pretrained data.channels=[C3,C4]
  On 8 of the Emotiv EPOC's channels: method=pretrained data.channels=[F3,F4,FC5,FC6,T7,T8,P7,P8]
common: method.weights=weights_1_40.safetensors
seeds: [0]
