module github.com/spritely-nfs/spritely

go 1.26.0
