#include "proxy/spanning/formula.h"

#include <math.h>
#include <stdio.h>
#include <sys/param.h>

#include "common/memory.h"
#include "common/resp/encode.h"

static bool read_aggregate(struct combination *combination, struct slice word)
{
    static const char *const words[] = {
        [COMBINATION_SUM] = "sum", [COMBINATION_MIN] = "min", [COMBINATION_MAX] = "max"};
    for (size_t index = 0; index < ARRAY_LENGTH(words); index++) {
        if (slice_is_word(word, words[index])) {
            combination->aggregate = (enum combination_aggregate)index;
            return true;
        }
    }
    return false;
}

/* Returns how many of the `count` words the first option takes, or 0 if it is not understood. */
static size_t read_option(struct formula *formula, const struct slice *words, size_t count)
{
    struct combination *combination = &formula->combination;
    if (formula->only_counts) {
        bool is_limit = count > 1 && slice_is_word(words[0], "limit") &&
                        slice_to_integer(words[1], &formula->limit) && formula->limit >= 0;
        return is_limit ? 2 : 0;
    }
    if (slice_is_word(words[0], "withscores")) {
        formula->shows_scores = true;
        return 1;
    }
    if (combination->operation == COMBINATION_DIFFERENCE)
        return 0;
    if (count > 1 && slice_is_word(words[0], "aggregate"))
        return read_aggregate(combination, words[1]) ? 2 : 0;
    if (count <= combination->input_count || !slice_is_word(words[0], "weights"))
        return 0;
    for (size_t input = 0; input < combination->input_count; input++)
        if (!combination_read_score(words[1 + input], &combination->inputs[input].weight))
            return 0;
    return 1 + combination->input_count;
}

bool formula_read(struct formula *formula, const char *name, const struct call *call,
                  size_t first_option, size_t key_count)
{
    struct combination *combination = &formula->combination;
    combination_prepare(combination, key_count);
    combination->is_scored = name[0] == 'z';
    combination->operation = strstr(name, "union")   ? COMBINATION_UNION
                             : strstr(name, "inter") ? COMBINATION_INTERSECTION
                                                     : COMBINATION_DIFFERENCE;
    formula->only_counts = strstr(name, "card") != NULL;
    for (size_t next = first_option, taken; next < call->count; next += taken) {
        taken = read_option(formula, call->arguments + next, call->count - next);
        if (taken == 0)
            return false;
    }
    return true;
}

static void encode_score(struct buffer_pool *pool, struct rope *reply, int protocol, double score)
{
    /* Whole scores are common, and far quicker to write as integers. Zero may have a sign. */
    if (score != 0 && fabs(score) < 1e15 && score == trunc(score)) {
        if (protocol == 2)
            encode_decimal(pool, reply, (int64_t)score);
        else
            encode_header(pool, reply, ',', (int64_t)score);
        return;
    }
    char text[sizeof(",-1.2345678901234567e-308\r\n")];
    snprintf(text, sizeof(text), protocol == 2 ? "%.17g" : ",%.17g\r\n", score);
    if (protocol == 2)
        encode_text(pool, reply, text);
    else
        rope_copy(pool, reply, slice_of(text));
}

void formula_answer(struct formula *formula, struct buffer_pool *pool, struct rope *reply,
                    int protocol)
{
    struct combination *combination = &formula->combination;
    combination_compute(combination);
    int64_t count = (int64_t)combination->member_count;
    if (formula->only_counts) {
        encode_header(pool, reply, ':', formula->limit > 0 ? MIN(count, formula->limit) : count);
        return;
    }
    combination_sort(combination);
    if (combination->is_scored)
        encode_header(pool, reply, '*', formula->shows_scores && protocol == 2 ? 2 * count : count);
    else
        encode_aggregate(pool, reply, protocol, '~', count);
    for (int64_t index = 0; index < count; index++) {
        if (formula->shows_scores && protocol != 2)
            encode_header(pool, reply, '*', 2);
        encode_string(pool, reply, NULL, combination->members[index].name);
        if (formula->shows_scores)
            encode_score(pool, reply, protocol, combination->members[index].score);
    }
}
