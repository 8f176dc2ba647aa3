/* ---- Ledger, left out ------------------------------------------------------------------------ */

static inline void reset_ledger(const calibration_t *calibration, const state_t *state)
{
    (void)calibration;
    (void)state;
}

static inline void relearn_ledger(const state_t *state, uint32_t c)
{
    (void)state;
    (void)c;
}

static inline void doubt_ledger(const state_t *state)
{
    (void)state;
}

static inline void count_bleeding(const calibration_t *calibration, const state_t *state)
{
    (void)calibration;
    (void)state;
}

static inline bool take_ledger_turn(
    const calibration_t *calibration, const state_t *state, uint32_t turn)
{
    (void)calibration;
    (void)state;
    (void)turn;
    return false;
}

static inline uint8_t ledger_tier(const state_t *state)
{
    (void)state;
    return 0u;
}

static inline uint8_t ledger_status_of(
    const calibration_t *calibration, const state_t *state, uint32_t c, const finding_t *finding)
{
    (void)calibration;
    (void)state;
    (void)c;
    (void)finding;
    return STATUS_OK;
}

static inline void read_cell_ledger(
    const calibration_t *calibration, const state_t *state, uint32_t c, cell_ledger_t *ledger)
{
    (void)calibration;
    (void)state;
    (void)c;
    clear_bytes((uint8_t *)ledger, sizeof(cell_ledger_t));
}

static inline void read_pack_ledger(
    const calibration_t *calibration, const state_t *state, health_t *health)
{
    (void)calibration;
    (void)state;
    clear_bytes((uint8_t *)health, sizeof(health_t));
}
