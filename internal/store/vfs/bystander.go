package vfs

import (
	"slices"
	"strings"
)

// bystanders are what file systems, file servers and desktops put in a fresh volume
// or an empty folder, and what keeps one in version control.
var bystanders = []string{
	"lost+found", ".snapshot", ".snapshots", "~snapshot", "#snapshot", ".snap", ".zfs", ".ckpt", ".etc", // Unix and file servers
	"@eaDir", "#recycle", "@Recycle", ".recycle", ".trashcan", ".rmtab", ".directory",
	"aquota.user", "aquota.group", "quota.user", "quota.group", ".sujournal",
	".DS_Store", ".fseventsd", ".Spotlight-V100", ".TemporaryItems", ".DocumentRevisions-V100", // macOS
	".VolumeIcon.icns", ".metadata_never_index", ".localized", ".apdisk",
	"System Volume Information", "$RECYCLE.BIN", "$Recycle.Bin", "Thumbs.db", "desktop.ini", // Windows
	".gitkeep", ".keep",
}

// bystanderPrefixes start the names of our tools' scratch files, of trash folders,
// and of what NFS and macOS keep beside other files.
var bystanderPrefixes = []string{".tamis-", ".Trash", ".nfs", "._"}

// IsBystander reports whether a file of this name holds nothing that a user put
// there, so that a new store may be made beside it.
func IsBystander(name string) bool {
	return name == LockName || slices.Contains(bystanders, name) ||
		slices.ContainsFunc(bystanderPrefixes, func(prefix string) bool { return strings.HasPrefix(name, prefix) })
}
