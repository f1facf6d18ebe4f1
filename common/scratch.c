#include "common/scratch.h"

#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

#define MARK ":keyway-scratch:"

enum {
    TAG_LENGTH = 4, /* words of four letters reach every slot */
    LETTER_COUNT = 26,
};

static char tags[SLOT_COUNT][TAG_LENGTH];

static void find_tags(void)
{
    for (unsigned number = 0, found = 0; found < SLOT_COUNT; number++) {
        char word[TAG_LENGTH];
        for (unsigned index = 0, rest = number; index < TAG_LENGTH; index++, rest /= LETTER_COUNT)
            word[index] = (char)('a' + rest % LETTER_COUNT);
        char *tag = tags[slot_of_key((struct slice){word, TAG_LENGTH})];
        found += tag[0] == '\0';
        memcpy(tag, word, TAG_LENGTH);
    }
}

struct scratch_token scratch_new_token(void)
{
    uint64_t random[2];
    arc4random_buf(random, sizeof(random));
    struct scratch_token token;
    snprintf(token.text, sizeof(token.text), "%016" PRIx64 "%016" PRIx64, random[0], random[1]);
    return token;
}

static const char *tag_of(unsigned slot)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, find_tags);
    return tags[slot];
}

struct scratch_name scratch_name(unsigned slot, const char *family, uint64_t number)
{
    struct scratch_name name;
    snprintf(name.text, sizeof(name.text), "{%.*s}" MARK "%s:%" PRIx64, TAG_LENGTH, tag_of(slot),
             family, number);
    return name;
}

struct scratch_name scratch_rescue_name(unsigned slot)
{
    struct scratch_token token = scratch_new_token();
    struct scratch_name name;
    snprintf(name.text, sizeof(name.text), "{%.*s}:keyway-rescued:%s", TAG_LENGTH, tag_of(slot),
             token.text);
    return name;
}

bool scratch_is_named_in(struct slice text)
{
    return text.length > 0 && memmem(text.data, text.length, MARK, strlen(MARK));
}
