/* Takes a move with a stock node in it to its end, by Redis Cluster's own steps: one slot after
 * another, and key by key. The nodes know how far it has got, so any dashboard can go on with it.
 * Runs on the thread of an errand that has one part. */
#pragma once

#include "dashboard/move/liaison.h"

bool piecemeal_run(struct errand *errand, struct liaison *liaison, struct error *error);
