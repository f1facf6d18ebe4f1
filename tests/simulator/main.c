/* Drives the real gossip through faults, or at scale.
 *
 *   simulator play FIRST LAST   plays those seeds, and stops at the first that breaks a rule
 *   simulator trace SEED        plays one, and prints the faults and every node's log
 *   simulator scale NODES...    prints how clusters of those sizes form, idle and heal
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "tests/simulator/world.h"

static void play(uint64_t first, uint64_t last, bool is_traced)
{
    uint64_t votes = 0, wins = 0, crashes = 0, digest = 0;
    for (uint64_t seed = first; seed <= last; seed++) {
        struct world world;
        play_faults(&world, seed, is_traced);
        votes += world.vote_count;
        wins += world.win_count;
        crashes += world.crash_count;
        digest ^= world.digest;
        world.is_traced = false;
        world_clear(&world);
    }
    printf("seeds %" PRIu64 " votes %" PRIu64 " elections %" PRIu64 " crashes %" PRIu64
           " digest %" PRIu64 "\n",
           last - first + 1, votes, wins, crashes, digest);
}

static bool measure(int count, char **sizes)
{
    puts("| nodes | forming | sent by an idle node | server killed | node killed |\n"
         "|---|---|---|---|---|");
    for (int index = 0; index < count; index++) {
        long size = strtol(sizes[index], NULL, 10);
        if (size < 6 || size > GOSSIP_PEER_LIMIT / 2)
            return false;
        measure_scale((int)size);
    }
    return true;
}

int main(int argc, char **argv)
{
    uint64_t first = argc > 2 ? strtoull(argv[2], NULL, 10) : 0;
    if (argc == 4 && strcmp(argv[1], "play") == 0) {
        play(first, strtoull(argv[3], NULL, 10), false);
    } else if (argc == 3 && strcmp(argv[1], "trace") == 0) {
        play(first, first, true);
    } else if (argc < 3 || strcmp(argv[1], "scale") != 0 || !measure(argc - 2, argv + 2)) {
        fputs("usage: simulator play FIRST LAST | trace SEED | scale NODES...\n"
              "A cluster has from 6 to 4096 nodes.\n",
              stderr);
        return EXIT_FAILURE;
    }
    return EXIT_SUCCESS;
}
