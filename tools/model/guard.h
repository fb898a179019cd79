/* The guard and the latches, one atomic step at a time. Define SLOTS first.
 *
 * A wait that may give up "if it stays taken for long" may here give up whenever it finds the word taken.
 */

bool main_word;
bool slot_word[SLOTS];

#define take(word) atomic { !word -> word = true }

/* The caller has a byte called `seen`. */
inline lock() {
    take(main_word);
    do
    :: atomic { seen < SLOTS && !slot_word[seen] -> seen++ }
    :: atomic { seen < SLOTS && slot_word[seen] -> seen = 0 };
#ifdef FAULT_LOCKER_DOES_NOT_WAIT
       break
#else
       main_word = false;
       take(main_word)
#endif
    :: atomic { seen == SLOTS -> seen = 0 }; break
    od
}

inline unlock() {
    main_word = false
}

inline share(slot) {
#if defined(FAULT_MAIN_WORD_READ_FIRST)
    !main_word;
    take(slot_word[slot])
#else
    do
    ::
#ifdef FAULT_SLOT_WORD_STORED
       slot_word[slot] = true;
#else
       take(slot_word[slot]);
#endif
       if
       :: !main_word -> break
       :: main_word -> slot_word[slot] = false; !main_word
       fi
    od
#endif
}

inline unshare(slot) {
    slot_word[slot] = false
}

/* Sets `got` to whether the latch was free. */
inline try_latch(latch, got) {
    atomic { got = !latch; latch = true }
}
