/* Splits lines for a test. Reads each line as hex; prints its words as hex with an "x" before
 * each, or "unbalanced". */
#include <stdio.h>
#include <stdlib.h>

#include "common/memory.h"
#include "common/words.h"

static void split(struct slice line)
{
    char *word = memory_new(line.length, 1);
    size_t length;
    enum words_result result;
    while ((result = words_next(&line, word, &length)) == WORDS_WORD) {
        printf(" x");
        for (size_t i = 0; i < length; i++)
            printf("%02x", (unsigned char)word[i]);
    }
    puts(result == WORDS_UNBALANCED ? " unbalanced" : "");
    free(word);
}

int main(void)
{
    char hex[1024];
    while (fgets(hex, sizeof(hex), stdin)) {
        size_t length = strlen(hex) / 2;
        /* Of the exact size, so that the sanitizer sees a read past the end. */
        char *line = memory_new(length, 1);
        for (size_t i = 0; i < length; i++)
            line[i] = (char)strtol((char[]){hex[2 * i], hex[2 * i + 1], '\0'}, NULL, 16);
        split((struct slice){line, length});
        free(line);
    }
    return 0;
}
