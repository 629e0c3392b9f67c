"""Reads tables of numbers, as people, MATLAB, NumPy and spreadsheets save them.

The steps, in order:

1. `workbook` turns an Excel sheet into text.
2. `rows.split_table` separates comments, titles and rows of data. For that, `dialect` finds the
   delimiter and the decimal mark, and `header` finds the first row of data.
3. `selection.TableSelection.of` picks what was asked for. For that, `columns` finds columns by
   name or by content, and `parts` pairs those that hold the two parts of a complex number.
4. `TableSelection.check` refuses a faulty cell among those that are used, and `summaries` refuses
   a row or a column of totals.

The layout is found from where the numbers stand. Words are consulted for what the numbers cannot
tell, such as whether two columns are one complex number. No proof rests on these files.
"""
