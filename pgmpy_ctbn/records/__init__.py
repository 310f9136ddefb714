"""Mixed records: dated states, recurrent events, and states that are seen only at visits."""
