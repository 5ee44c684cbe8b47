"""Where does one move at a time lead?"""
