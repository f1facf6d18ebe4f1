/* The work of an errand's thread: takes its moves from the step at which they are to their end. It
 * stores a step before it changes a server, even one that is stored already, which proves that it
 * acts on the newest topology. */
#pragma once

#include "dashboard/move/liaison.h"

/* Leaves the outcome in the errand. */
void course_run(struct errand *errand, struct liaison *liaison);
