package atomicfile

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
)

// Keep copies a file that is about to be replaced to PATH.old-N, with the first N that is free, and returns that name.
func Keep(path string) (kept string, err error) {
	info, err := os.Stat(path)
	if err != nil {
		return "", err
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	for n := 1; ; n++ {
		kept = fmt.Sprint(path, ".old-", n)
		f, err := os.OpenFile(kept, os.O_WRONLY|os.O_CREATE|os.O_EXCL, info.Mode().Perm())
		if errors.Is(err, fs.ErrExist) {
			continue
		}
		if err != nil {
			return "", describe(kept, err)
		}
		_, err = f.Write(data)
		if err = errors.Join(err, f.Sync(), f.Close()); err != nil {
			_ = os.Remove(kept) // the first error is the one that matters
			return "", describe(kept, err)
		}
		return kept, nil
	}
}
