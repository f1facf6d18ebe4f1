#include "dashboard/switch/table.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/param.h>

#include "common/memory.h"

static uint64_t highest_epoch(const struct topology *topology, const struct role_group *groups)
{
    uint64_t highest = 0;
    for (size_t i = 0; i < topology->group_count; i++)
        for (size_t j = 0; j < topology->groups[i].server_count; j++)
            highest = MAX(highest, groups[i].members[j].node->current_epoch);
    return highest;
}

static void write_slots(FILE *stream, const struct topology *topology, size_t group)
{
    for (unsigned first = 0, last; first < SLOT_COUNT; first = last + 1) {
        last = topology_run_end(topology, first);
        if (topology->owners[first] == group)
            fprintf(stream, first == last ? " %u" : " %u-%u", first, last);
    }
}

char *table_write(const struct topology *topology, const struct role_group *groups)
{
    char *text = NULL;
    size_t length;
    FILE *stream = memory_require(open_memstream(&text, &length));
    uint64_t first_epoch = highest_epoch(topology, groups) + 1;
    for (size_t i = 0; i < topology->group_count; i++) {
        const struct topology_server *servers = topology->groups[i].servers;
        for (size_t j = 0; j < topology->groups[i].server_count; j++) {
            fprintf(stream, "%s %s:%d@%d %s %s 0 0 %" PRIu64 " connected", servers[j].node_id,
                    servers[j].node.host, servers[j].node.port,
                    groups[i].members[j].node->status.bus_port, j == 0 ? "master" : "slave",
                    j == 0 ? "-" : servers[0].node_id, first_epoch + i);
            if (j == 0)
                write_slots(stream, topology, i);
            fputc('\n', stream);
        }
    }
    return memory_require(fclose(stream) == 0 ? text : NULL);
}
