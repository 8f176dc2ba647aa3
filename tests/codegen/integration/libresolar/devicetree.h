/* Stands in for Zephyr's devicetree, which the real bms_ic.h brings in. Zephyr's macros paste
 * names together, as these do. */
#define PASTE(first, second) first##second
#define DT_ALIAS(alias) node_##alias
#define DT_NODE_HAS_COMPAT(node, compatible) PASTE(node, _is_##compatible)
#define DT_PROP_OR(node, property, otherwise) PASTE(node, _has_##property)

#define node_bms_ic_has_used_cell_channels BOARD_USED_CHANNELS
#define node_bms_ic_is_ti_bq769x0 (BOARD_CHIP == 0x7690)
