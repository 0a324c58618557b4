"""Contacts in tables: a row for each, with two nodes and a time, or a start and an end.

`read.py` is the place to start. It asks these questions in this order, in the form that
`../tables/__init__.py` describes.

    question                             asked in      remedy

    ask_if_first_row_names_columns       layout.py     header=
    ask_which_columns_are_named          layout.py     columns= and time_columns=
    ask_which_columns_are_times          positions.py  columns= and time_columns=
    ask_if_another_name_is_a_time        layout.py     time_columns=
    ask_if_unused_column_holds_lengths   layout.py     duration=
    ask_how_dates_are_written            times.py      dates=
    ask_if_negative_rows_count           read.py       weight=False
    ask_if_rows_switch_links             switches.py   weight=False
    ask_if_negative_ids_are_nodes        rows.py       missing=
    ask_how_long_contacts_last           times.py      duration= or grid=
"""
