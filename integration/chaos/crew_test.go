//go:build integration

package chaos

import (
	"context"
	"fmt"
	"slices"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/kalmanflow/kalmanflow/internal/harness"
)

// crew is the running processes of one program.
type crew struct {
	run            *run
	program, group string
	tags, args     []string
	members        []*harness.Process
}

func (c *crew) add() *harness.Process {
	t, address := c.run.t, harness.FreeAddress(c.run.t)
	cmd := harness.Command(t, c.program, slices.Concat(c.args, []string{"--http", address})...)
	cmd.Path = harness.Binary(t, c.program, c.tags...)
	p := harness.StartCommand(t, cmd)
	p.HTTP = address
	c.members = append(c.members, p)
	return p
}

func (c *crew) forget(p *harness.Process) {
	c.members = slices.DeleteFunc(c.members, func(member *harness.Process) bool { return member == p })
}

func (c *crew) pick() *harness.Process { return c.members[c.run.random.IntN(len(c.members))] }

// scale starts members, or stops them with SIGTERM, until there are size.
func (c *crew) scale(size int) {
	for len(c.members) < size {
		c.add()
	}
	for len(c.members) > size {
		p := c.pick()
		p.WaitLog("serving HTTP") // by then it handles signals
		c.forget(p)
		p.Stop()
	}
}

// waitBalanced waits until the group is these members and each has a share.
func (c *crew) waitBalanced(size int) {
	c.run.await(fmt.Sprintf("%s to have %d members", c.group, size), func(ctx context.Context) error {
		groups, err := c.run.admin.DescribeGroups(ctx, c.group)
		if err != nil {
			return err
		}
		group, busy := groups[c.group], 0
		for _, member := range group.Members {
			if assigned, ok := member.Assigned.AsConsumer(); ok && len(assigned.Topics) > 0 && len(assigned.Topics[0].Partitions) > 0 {
				busy++
			}
		}
		if owned := len(group.AssignedPartitions()[c.run.topic("measurements")]); group.State != "Stable" || len(group.Members) != size || busy != size || owned != partitions {
			return fmt.Errorf("it is %q, and %d of %d members own %d partitions", group.State, busy, len(group.Members), owned)
		}
		return nil
	})
}

// waitProgress waits until the crew has committed, on every partition, a record
// that was not yet sent at the time of the call.
func (c *crew) waitProgress() { c.waitPast(1) }

// waitPast waits until the crew is that many records beyond the input's present end.
func (c *crew) waitPast(beyond int64) {
	topic := c.run.topic("measurements")
	var ends kadm.ListedOffsets
	c.run.await("the input's end", func(ctx context.Context) (err error) {
		if ends, err = c.run.admin.ListEndOffsets(ctx, topic); err != nil {
			return err
		}
		return ends.Error()
	})
	c.run.await(c.group+" to catch up", func(ctx context.Context) error {
		committed, err := c.run.admin.FetchOffsets(ctx, c.group)
		for partition, end := range ends[topic] {
			if at, _ := committed.Lookup(topic, partition); err == nil && at.At < end.Offset+beyond {
				err = fmt.Errorf("partition %d is at %d of %d", partition, at.At, end.Offset+beyond)
			}
		}
		return err
	})
}

// finish lets the crew read the input to its end, and drains it.
func (c *crew) finish() {
	if len(c.members) > 0 {
		c.waitBalanced(len(c.members))
		c.waitPast(0)
		c.scale(0)
	}
}
