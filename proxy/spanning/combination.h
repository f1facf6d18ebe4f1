/* The union, intersection or difference of sets and sorted sets, with the scores and the order that
 * Redis 7.0 gives. It does no I/O, and takes the time of sorting its members. The bytes of their
 * names are the caller's. */
#pragma once

#include "common/slice.h"

enum combination_operation {
    COMBINATION_UNION,
    COMBINATION_INTERSECTION,
    COMBINATION_DIFFERENCE,
};

enum combination_aggregate {
    COMBINATION_SUM,
    COMBINATION_MIN,
    COMBINATION_MAX,
};

struct combination_input {
    double weight;
    uint64_t cardinality; /* of the whole key, of which only some members may have been added */
};

struct combination_member {
    struct slice name;
    double score;
    uint32_t input;
    uint32_t rank; /* by name, in the result; cheaper to compare than the names */
};

struct combination {
    enum combination_operation operation;
    enum combination_aggregate aggregate;
    bool is_scored; /* the result is a sorted set */
    struct combination_input *inputs;
    size_t input_count;
    struct combination_member *members; /* of the inputs, and after computing, of the result */
    size_t member_count, capacity;
};

/* Gives it inputs without members, each of weight 1. */
void combination_prepare(struct combination *combination, size_t input_count);

/* A member of a plain set scores 1. */
void combination_add(struct combination *combination, size_t input, struct slice name,
                     double score);

/* Leaves the result in `members`, in no particular order. */
void combination_compute(struct combination *combination);

/* Puts the result in the order of a reply. */
void combination_sort(struct combination *combination);

void combination_release(struct combination *combination);

/* Reads a score or a weight. Whatever it accepts, Redis accepts too. */
bool combination_read_score(struct slice text, double *score);
