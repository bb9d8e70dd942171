package registry

import (
	"os"
	"path/filepath"
	"slices"
	"strings"

	"ironraid/internal/attach"
)

// folderPlaces lists the files and block devices directly in a folder.
func folderPlaces(folder string) []string {
	entries, _ := os.ReadDir(folder)
	var places []string
	for _, entry := range entries {
		path := filepath.Join(folder, entry.Name())
		if MayBeMember(path) {
			places = append(places, path)
		}
	}
	return places
}

// MayBeMember reports whether path is a file or a block device. Opening
// anything else, such as a pipe or a tape, could hang or do harm.
func MayBeMember(path string) bool {
	info, err := os.Stat(path)
	return err == nil && (info.Mode().IsRegular() || info.Mode().Type() == os.ModeDevice)
}

// devicePlaces lists the block devices that sysDir describes, as paths in devDir.
func devicePlaces(sysDir, devDir string) []string {
	entries, _ := os.ReadDir(sysDir)
	var places []string
	for _, entry := range entries {
		if worthScanning(filepath.Join(sysDir, entry.Name())) {
			// The kernel writes a slash in a device's name as "!".
			places = append(places, filepath.Join(devDir, strings.ReplaceAll(entry.Name(), "!", "/")))
		}
	}
	return places
}

func worthScanning(sysPath string) bool {
	for _, drive := range []string{"sr", "fd", "zram"} {
		if strings.HasPrefix(filepath.Base(sysPath), drive) {
			return false
		}
	}
	if size, err := os.ReadFile(filepath.Join(sysPath, "size")); err != nil || strings.TrimSpace(string(size)) == "0" {
		return false
	}
	// A server that read its own device could wait for itself.
	_, err := attach.Lookup(wholeDevice(sysPath))
	return err != nil
}

func wholeDevice(sysPath string) string {
	if _, err := os.Stat(filepath.Join(sysPath, "partition")); err == nil {
		if target, err := filepath.EvalSymlinks(sysPath); err == nil {
			return filepath.Base(filepath.Dir(target))
		}
	}
	return filepath.Base(sysPath)
}

// Among reports whether paths holds path, under that name or another.
func Among(path string, paths []string) bool {
	if slices.Contains(paths, path) {
		return true
	}
	info, err := os.Stat(path)
	return err == nil && slices.ContainsFunc(paths, func(other string) bool {
		otherInfo, err := os.Stat(other)
		return err == nil && os.SameFile(info, otherInfo)
	})
}
