package embedded

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"os"
	"path/filepath"
)

// compact shrinks the compacted topics. kfake deletes a partition's files before
// it writes the new ones, so it works on hard links in a scratch directory, and
// each result is then renamed into place.
func compact(directory string, log *slog.Logger) error {
	scratch := filepath.Join(directory, "compacting")
	partitions, _, err := worthCompacting(directory)
	if err != nil || len(partitions) == 0 {
		return err
	}
	files := []string{"meta.json", "topics.json"}
	for _, partition := range partitions {
		paths, err := segments(filepath.Join(directory, "partitions", partition))
		if err != nil {
			return err
		}
		for _, path := range paths {
			name := filepath.Join("partitions", partition, filepath.Base(path))
			files = append(files, name, indexOf(name))
		}
	}
	for _, name := range files {
		link := filepath.Join(scratch, name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(link), 0o750), os.Link(filepath.Join(directory, name), link)); err != nil {
			log.Warn("the embedded broker cannot compact its topics here", "error", err)
			return os.RemoveAll(scratch)
		}
	}
	// kfake only logs a write that fails, as on a full disk.
	trouble := &logger{Logger: log}
	cluster, err := open(scratch, trouble, "127.0.0.1:0")
	if err != nil {
		return err
	}
	cluster.Compact()
	cluster.Close()
	if trouble.warned.Load() {
		log.Warn("the embedded broker could not compact its topics; --log-level debug says why")
		return os.RemoveAll(scratch)
	}
	for _, partition := range partitions {
		if err := swap(directory, partition); err != nil {
			return err
		}
	}
	return os.RemoveAll(scratch)
}

func swap(directory, partition string) error {
	live := filepath.Join(directory, "partitions", partition)
	fresh := filepath.Join(directory, "compacting", "partitions", partition)
	old := filepath.Join(directory, "compacting", "old", partition)
	// The snapshot would list aborted transactions whose markers are gone.
	if err := errors.Join(os.Remove(filepath.Join(fresh, "snapshot.json")), os.MkdirAll(filepath.Dir(old), 0o750)); err != nil {
		return err
	}
	if err := os.Rename(live, old); err != nil {
		return err
	}
	return os.Rename(fresh, live)
}

// undoHalfSwaps puts back a partition that a stop left between swap's two renames.
func undoHalfSwaps(directory string) error {
	scratch := filepath.Join(directory, "compacting")
	moved, err := os.ReadDir(filepath.Join(scratch, "old"))
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	for _, partition := range moved {
		live := filepath.Join(directory, "partitions", partition.Name())
		if _, err := os.Stat(live); errors.Is(err, os.ErrNotExist) {
			if err := os.Rename(filepath.Join(scratch, "old", partition.Name()), live); err != nil {
				return err
			}
		}
	}
	return os.RemoveAll(scratch)
}

// worthCompacting names the directories of the large partitions of compacted
// topics, and adds up their sizes.
func worthCompacting(directory string) (partitions []string, total int64, err error) {
	text, err := os.ReadFile(filepath.Join(directory, "topics.json"))
	if errors.Is(err, os.ErrNotExist) {
		return nil, 0, nil
	} else if err != nil {
		return nil, 0, err
	}
	var saved struct {
		Topics []struct {
			Name       string
			Partitions int
			Configs    map[string]string
		}
	}
	if err := json.Unmarshal(text, &saved); err != nil {
		return nil, 0, fmt.Errorf("topics.json: %w", err)
	}
	for _, topic := range saved.Topics {
		for number := 0; number < topic.Partitions && topic.Configs["cleanup.policy"] == "compact"; number++ {
			name := fmt.Sprintf("%s-%d", url.PathEscape(topic.Name), number)
			paths, _ := segments(filepath.Join(directory, "partitions", name)) // there is no directory before the first record
			var size int64
			for _, path := range paths {
				if info, err := os.Stat(path); err == nil {
					size += info.Size()
				}
			}
			if size > compactAbove {
				partitions, total = append(partitions, name), total+size
			}
		}
	}
	return partitions, total, nil
}
