name: loso_official
