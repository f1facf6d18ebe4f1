#include "proxy/lookout/board.h"

#include <stdlib.h>

#include "common/memory.h"

struct board *board_new(struct topology *topology)
{
    struct board *board = memory_new(1, sizeof(*board));
    atomic_init(&board->references, 1);
    board->topology = topology_retain(topology);
    const char *choice = settings_text(topology->settings, SETTING_READ_FROM);
    if (strcmp(choice, "master") != 0)
        board->read_from = strcmp(choice, "any") == 0 ? READ_FROM_ANY : READ_FROM_REPLICA;
    board->max_lag_us = settings_number(topology->settings, SETTING_MAX_REPLICA_LAG_MS) * 1000;
    board->firsts = memory_new(topology->group_count + 1, sizeof(*board->firsts));
    for (size_t group = 0; group < topology->group_count; group++)
        board->firsts[group + 1] = board->firsts[group] + topology->groups[group].server_count;
    board->as_of_us = memory_new(board->firsts[topology->group_count], sizeof(*board->as_of_us));
    return board;
}

struct board *board_retain(struct board *board)
{
    board->references++;
    return board;
}

void board_release(struct board *board)
{
    if (!board || --board->references > 0)
        return;
    topology_release(board->topology);
    free(board->firsts);
    free((void *)board->as_of_us);
    free(board);
}
